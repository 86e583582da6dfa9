"""CP56Time2a tags. hat's own conversion assumes the host's zone, and checks no date."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from hat.drivers import iec104


def from_tag(tag: iec104.Time, zone: ZoneInfo) -> int | None:
    """Milliseconds since 1970 UTC; None if the tag says that it is invalid, or is no date."""
    if tag.invalid or tag.years > 99:
        return None
    second, millisecond = divmod(tag.milliseconds, 1000)
    try:
        # In the hour that autumn repeats, the summer bit says which of the two is meant.
        moment = datetime(
            2000 + tag.years, tag.months, tag.day_of_month, tag.hours, tag.minutes, second,
            tzinfo=zone, fold=0 if tag.summer_time else 1,
        )  # fmt: skip
    except ValueError:
        return None
    seconds = int(moment.timestamp())
    if tag.summer_time and not moment.dst() and "UTC" not in zone.key:
        seconds -= 3600  # it keeps a summer time that its zone does not, as Mexico's did until 2022
    return 1000 * seconds + int(millisecond)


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
