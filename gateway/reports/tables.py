"""A period's figures, and what stands at its end, as tables in the site's language."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gateway.reports.figures import FLOOD_BEGINS, SLOT_MS, Figures, Spell
from gateway.reports.words import Say
from mappings.site import Site

Cell = str | int | float | None
STALE_MS = 24 * 3_600_000  # ISA-18.2


class Table(NamedTuple):
    name: str  # of its CSV file, and its key among the words
    header: list[str]
    rows: list[list[Cell]]


class Tables:
    def __init__(self, site: Site, figures: Figures, say: Say, when: Callable[[int], str]) -> None:
        self._site, self._f, self._say, self._when = site, figures, say, when

    def daily(self) -> list[Table]:
        return [
            self._summary(), self._cuts(), self._outages(), self._rate(), self._floods(),
            self._worst(), self._standing_alarms(), self._pumps(), self._tyres(),
            self._commands(), self._alarms(), self._tyre_history(),
        ]  # fmt: skip

    def handover(self) -> list[Table]:
        return [
            self._table("standing", "what,where,detail", list(self._standing())),
            self._standing_alarms(), self._summary(), self._cuts(), self._outages(), self._rate(),
            self._worst(), self._commands(),
        ]  # fmt: skip

    def _table(self, name: str, columns: str, rows: list[list[Any]]) -> Table:
        return Table(name, [self._say(column) for column in columns.split(",")], rows)

    def _spell(self, spell: Spell) -> list[Cell]:
        end = self._say("stands") if spell.end is None else self._when(spell.end)
        seconds = round(self._f.lasted_ms(spell) / 1000, 1)
        return [spell.subject, self._when(spell.start), end, seconds, spell.note]

    def _summary(self) -> Table:
        f, slots = self._f, self._f.per_slot() or [0]
        priorities = Counter(alarm.priority for alarm in f.alarms)
        flooded = sum(end - start for start, end, _ in f.floods())
        figures = {
            "cuts": len(f.spells["cut"]),
            "commands": len(f.commands),
            "alarms": len(f.alarms),
            **{f"priority {n}": priorities[n] for n in (1, 2, 3)},
            "mean rate": round(len(f.alarms) * SLOT_MS / max(SLOT_MS, f.end - f.start), 2),
            "peak rate": max(slots),
            "busy slots": round(100 * sum(n > FLOOD_BEGINS for n in slots) / len(slots), 1),
            "flood time": round(100 * flooded / max(1, f.end - f.start), 1),
            "chattering": len({alarm.id for alarm in f.alarms if alarm.chattering}),
            "stale": sum(
                it["active"] and f.end - (it.get("since") or f.end) > STALE_MS
                for _, it in self._under("alarms")
            ),
        }
        return self._table(
            "summary", "figure,value", [[self._say(k), n] for k, n in figures.items()]
        )

    def _cuts(self) -> Table:
        rows = [self._spell(spell) for spell in self._f.spells["cut"]]
        return self._table("cuts", "zone,from,to,seconds,causes", rows)

    def _outages(self) -> Table:
        spells = [(what, s) for what in ("gateway", "link", "dead") for s in self._f.spells[what]]
        spells.sort(key=lambda pair: pair[1].start)
        rows = [[self._say(what), *self._spell(s)] for what, s in spells if self._f.lasted_ms(s)]
        return self._table("outages", "what,where,from,to,seconds,causes", rows)

    def _rate(self) -> Table:
        slots = enumerate(self._f.per_slot())
        rows = [[self._when(self._f.start + slot * SLOT_MS)[:16], n] for slot, n in slots]
        return self._table("alarm-rate", "from,alarms", rows)

    def _floods(self) -> Table:
        rows = [[self._when(start), self._when(end), n] for start, end, n in self._f.floods()]
        return self._table("floods", "from,to,alarms", rows)

    def _worst(self) -> Table:
        alarms = self._f.alarms
        texts, chatter = {a.id: a.text for a in alarms}, {a.id for a in alarms if a.chattering}
        rows = [
            [id_, n, round(100 * n / len(alarms), 1), self._yes(id_ in chatter), texts[id_]]
            for id_, n in Counter(alarm.id for alarm in alarms).most_common(10)
        ]
        return self._table("worst-alarms", "alarm,times,share,chatters,text", rows)

    def _standing_alarms(self) -> Table:
        rows = [
            [
                it["priority"], id_, it["text"], self._say(it.get("state", "unacknowledged")),
                self._when(since := it.get("since") or it["ts"]),
                round((self._f.end - since) / 3_600_000, 1), it.get("user"),
            ]
            for id_, it in self._under("alarms")
            if it["active"] or it.get("state", "normal") != "normal"
        ]  # fmt: skip
        rows.sort(key=lambda row: (row[0], row[4]))
        return self._table("standing-alarms", "priority,alarm,text,state,from,hours,user", rows)

    def _alarms(self) -> Table:
        def after(alarm_at: int, at: int | None) -> float | None:
            return None if at is None else round((at - alarm_at) / 1000, 1)

        rows = [
            [
                self._when(a.at), a.priority, a.id, a.text, self._yes(a.first),
                after(a.at, a.acknowledged), a.user, after(a.at, a.cleared),
            ]
            for a in self._f.alarms
        ]  # fmt: skip
        columns = "time,priority,alarm,text,first,to acknowledge,user,to clear"
        return self._table("alarms", columns, rows)

    def _commands(self) -> Table:
        rows = [
            [
                self._when(at),
                c["user"],
                c["action"],
                c["target"],
                self._say(c["status"]),
                "; ".join(c["reasons"]),
            ]
            for at, c in self._f.commands.values()
        ]
        return self._table("commands", "time,user,action,where,answer,reasons", rows)

    def _pumps(self) -> Table:
        f, rows = self._f, []
        for pump, sump in f.pumps.items():
            runs, unseen = (
                [s for s in f.spells[w] if s.subject == pump] for w in ("running", "unseen")
            )
            minutes = (
                round(sum(map(f.lasted_ms, spells)) / 60_000, 1) for spells in (runs, unseen)
            )
            rows.append([sump, pump, *minutes, sum(not run.note for run in runs)])
        return self._table("pumps", "sump,pump,minutes run,minutes unseen,starts", rows)

    def _tyres(self) -> Table:
        bars: defaultdict[str, list[float | None]] = defaultdict(list)
        for _, train, reading in self._f.tyres:
            bars[train].append(reading["bar"])
        rows = []
        for train in sorted(bars, key=lambda train: train.zfill(7)):
            sound = [bar for bar in bars[train] if bar is not None]
            low = sum(bar < self._site.rules.low_tyre_bar for bar in sound)
            last = sound[-1] if sound else None
            rows.append(
                [
                    train,
                    len(bars[train]),
                    min(sound, default=None),
                    last,
                    low,
                    bars[train].count(None),
                ]
            )
        return self._table("tyres", "train,readings,lowest,last,low,faulty", rows)

    def _tyre_history(self) -> Table:
        rows = [
            [
                train,
                self._when(at),
                r["detector"] or self._say("on board"),
                r["side"] and self._say(r["side"]),
                r["tyre"],
                r["bar"],
            ]
            for at, train, r in sorted(self._f.tyres, key=lambda it: it[1].zfill(7))
        ]
        return self._table("tyre-history", "train,time,where,side,tyre,bar", rows)

    def _standing(self) -> Iterator[list[str]]:
        say = self._say
        for id_, it in self._under("permits"):
            yield from ([say("permit"), id_, holder] for holder in it["holders"])
        for id_, it in self._under("sections"):
            if it["state"] != "live":
                known = it["state"] if self._f.online else "unknown"
                yield [say(known), id_, ", ".join(it["causes"])]
        for id_, it in self._under("zones"):
            marks = {"cut": it["cut"], "no CZ": not it["cz"], "CUFS": it["cufs"]}
            yield from (
                [say(m), id_, ", ".join(it["causes"]) * (m == "cut")] for m in marks if marks[m]
            )
        for item in self._f.standing.get("restrictions", {}).get("items", ()):
            where = f"PK {item['pk'][0]:g} … {item['pk'][1]:g}"
            yield [say("restriction"), item["id"], f"{item['kmh']} km/h, {where}, {item['cause']}"]
        for level, marks_ in (("stations", ("hold", "skip")), ("trains", ("hold", "withdraw"))):
            for id_, it in self._under(level):
                yield from (
                    [say(f"{level} {m}"), id_, ", ".join(it["causes"])] for m in marks_ if it[m]
                )
        for id_, it in self._under("alarms"):
            if it["active"] and id_.endswith(".out_of_service"):
                yield [
                    say("out_of_service"),
                    id_.rpartition(".")[0],
                    ", ".join(it["details"]["causes"]),
                ]
        for id_, it in self._under("sequences"):
            if it["state"] == "running":
                yield [say("sequence"), id_, f"{it['done']}/{len(it['steps'])}, {it['user']}"]
        yield from (
            [say("link"), id_, ""] for id_, it in self._under("devices") if not it["connected"]
        )

    def _under(self, level: str) -> list[tuple[str, dict[str, Any]]]:
        found = ((*topic.partition("/"), body) for topic, body in self._f.standing.items())
        return [(id_, body) for first, _, id_, body in found if first == level]

    def _yes(self, truth: bool) -> str:
        return self._say("yes") * truth
