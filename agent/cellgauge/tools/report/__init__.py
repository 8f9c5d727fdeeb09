"""One self-contained HTML page about one battery.

    write_stored_report(state_dir, battery, path, note="Simulated data.")   # from a state folder
    write_log_report(run, log, path)                                        # from a recording

Both return the Verdict. The store may be read while its service runs.
"""

from cellgauge.tools.report.sources import write_log_report, write_stored_report

__all__ = ["write_log_report", "write_stored_report"]
