"""Revoking and replacing a user's key. test_secured_line.py does it under a running gateway."""

import pytest

from gateway.commands import users
from gateway.commands.logins import login_path
from gateway.commands.tokens import NotSigned, Verifier, sign
from gateway.console.sessions import Sessions
from mappings.problems import Unusable
from tests.support.sites import example_with, load

KEY = 'public_key = "keys/dispatch.pub"'


def with_text(folder, text):
    with (example_with(folder) / "site.toml").open("a") as file:
        file.write(text)
    return load(folder)


@pytest.mark.parametrize(
    "text",
    [
        f'[users."a.b"]  # nights\nrole = "viewer"\n{KEY}\n\n# Days\n[users.c]\nrole = "viewer"\n{KEY}',
        f"  [ users . 'a.b' ]\n  # nights\n\n  role = 'viewer'\n  revoked = false\n  {KEY}",
    ],
)
def test_revoking_and_rekeying_change_one_table_and_keep_its_comments(tmp_path, text):
    before = with_text(tmp_path, text)
    users.revoke(before, "a.b")
    revoked = load(tmp_path)
    assert [id_ for id_, user in revoked.users.items() if user.revoked] == ["a.b"]
    assert Verifier(revoked).revoked == set(before.users)  # they share the key
    users.replace_key(revoked, "a.b", key := tmp_path / "new.key")
    verifier = Verifier(load(tmp_path))
    assert "# nights" in (tmp_path / "site.toml").read_text()
    _, token = sign(users.read_private_key(key), "a.b", "example", "zone.cut", "A")
    assert verifier.open(token.encode()).user == "a.b" and not verifier.revoked
    with pytest.raises(NotSigned):
        Verifier(before).open(token.encode())


def test_a_key_file_that_is_someone_elses_is_not_overwritten(tmp_path):
    users.add_user(load(example_with(tmp_path)), "boss", "viewer", key := tmp_path / "boss.key")
    with pytest.raises(Unusable, match="another key"):
        users.replace_key(load(tmp_path), "dispatch", key)
    users.replace_key(load(tmp_path), "boss", key)
    assert users.is_users(load(tmp_path), "boss", users.read_private_key(key))


def test_a_revocation_written_by_hand_ends_the_sessions_that_were_kept(tmp_path):
    site = load(example_with(tmp_path / "site"))
    login_path(site, "dispatch").write_text("sealed")
    token, _ = Sessions(site, tmp_path).begin("dispatch", None, wall=True)
    assert Sessions(site, tmp_path).find(token)
    site = load(example_with(tmp_path / "site", users={"dispatch": {"revoked": True}}))
    assert not Sessions(site, tmp_path).find(token)
