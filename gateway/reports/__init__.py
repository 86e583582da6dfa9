"""The daily report and the handover report, from the journal (A7)."""
