"""`pasarela audit`, called in this process."""

import json

from typer.testing import CliRunner

from gateway.cli import app


def call(site, data, *options):
    words = ["audit", site, "--data", data, *options]
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


class Audit(dict):
    def __init__(self, site, data, *options):
        result = call(site, data, "--json", "--cases", *options)
        super().__init__(json.loads(result.stdout))
        self.exit = result.exit_code

    def budget(self, id_):
        return next(it for it in self["budgets"] if it["id"] == id_)

    def cases(self, budget, subject=None):
        return [it for it in self["cases"] if it["budget"] == budget and subject in (None, it["subject"])]  # fmt: skip

    @property
    def breaks(self):
        return [(it["what"], it["record"]) for it in self["breaks"]]
