"""CP56Time2a tags. hat's own conversion assumes the host's zone, and checks no date."""

import functools
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from hat.drivers import iec104


def from_tag(tag: iec104.Time, zone: ZoneInfo) -> int | None:
    """Milliseconds since 1970 UTC; None if the tag says that it is invalid, or is no date."""
    if tag.invalid or tag.years > 99 or tag.milliseconds > 59_999:
        return None
    minute = _minute(
        zone, tag.years, tag.months, tag.day_of_month, tag.hours, tag.minutes, tag.summer_time
    )
    return None if minute is None else minute + int(tag.milliseconds)


@functools.lru_cache(256)
def _minute(
    zone: ZoneInfo, year: int, month: int, day: int, hour: int, minute: int, summer: bool
) -> int | None:
    try:
        # In the hour that autumn repeats, the summer bit says which of the two is meant.
        moment = datetime(2000 + year, month, day, hour, minute, tzinfo=zone, fold=int(not summer))
    except ValueError:
        return None
    seconds = int(moment.timestamp())
    if summer and not moment.dst() and "UTC" not in zone.key:
        seconds -= 3600  # it keeps a summer time that its zone does not, as Mexico's did until 2022
    return 1000 * seconds


def to_tag(ms: int, zone: ZoneInfo) -> iec104.Time:
    moment = datetime.fromtimestamp(ms // 1000, zone)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * moment.second + ms % 1000,
        invalid=False,
        substituted=False,
        minutes=moment.minute,
        summer_time=(moment.dst() or timedelta()) > timedelta(),
        hours=moment.hour,
        day_of_week=moment.isoweekday(),
        day_of_month=moment.day,
        months=moment.month,
        years=moment.year % 100,
    )
