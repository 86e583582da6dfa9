"""What a CBTC subsystem needs to know of one section, printed whenever it changes.

Start `pasarela demo`, and then: python examples/cbtc.py linea1 S5 mqtt://127.0.0.1:1883
Stop the demo, and within a second this falls back to the restrictive state.
"""

import contextlib
import sys
import time

from pasarela_bus import Subscriber


def main(site: str, section_id: str, url: str) -> None:
    def on_fault(topic: str, fault: str) -> None:
        print(f"{fault} on {topic}", flush=True)

    with Subscriber(site, url, on_fault=on_fault) as bus:
        shown = ""
        while True:
            # Ask at each cycle, and keep no answer: only a fresh one knows of silence.
            section = bus.section(section_id)
            now = (
                f"{section_id} is {section.state}: traction {section.traction}, "
                f"regeneration {section.regeneration}, entry {section.entry}"
            )
            if now != shown:
                print(shown := now, flush=True)
            time.sleep(0.05)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
