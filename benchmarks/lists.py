"""`pasarela check` on 100,000 points, and on a list past the limit.

make bench
"""

import csv
import sys
import tempfile
import time
from pathlib import Path

import openpyxl

from tests.support.servers import pasarela
from tests.support.sites import write_site

POINTS, LIMIT_S = 100_000, 5
HEADER = "id,device,address,type,order,scale,unit,description"


def rows(count):
    for n in range(count):
        kind = ("uint16,,0.1", "float32,CDAB,", "bool,,")[n % 3]
        yield f"p{n},d{n // 1000},hr:{n % 1000 * 2},{kind},V,Descripción del punto {n}"


def main():
    devices = {
        f"d{n}": {"protocol": "modbus", "host": "127.0.0.1", "unit": n % 250, "port": 502 + n}
        for n in range(300)
    }
    missed = False
    print("| list | seconds | limit | seconds / limit |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for name, count, code in (
            ("points.csv", POINTS, 0),
            ("points.xlsx", POINTS, 0),
            ("points.csv", 3 * POINTS, 1),
        ):
            site = write_site(Path(scratch), devices, rows(count), HEADER, site={"points": [name]})
            if name.endswith("xlsx"):
                sheet = (book := openpyxl.Workbook(write_only=True)).create_sheet()
                for row in csv.reader([HEADER, *rows(count)]):
                    sheet.append(row)
                book.save(site / name)
            began = time.perf_counter()
            assert pasarela("check", site).returncode == code
            seconds = time.perf_counter() - began
            what = f"{count:,} points, {name[7:]}{', refused' * code}"
            print(f"| {what} | {seconds:.1f} | {LIMIT_S} | {seconds / LIMIT_S:.2f} |")
            missed |= seconds > LIMIT_S
    return missed


if __name__ == "__main__":
    sys.exit(main())
