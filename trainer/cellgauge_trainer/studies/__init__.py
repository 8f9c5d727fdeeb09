"""Comparisons and ablations. Nothing that ships is built by them.

Each is a command of `cellgauge-train`, and prints its own tables:

    segment-study               one and two segments with each learner. With --tune-from, a start
                                from another cell type, which adds nothing across chemistries
    tail-study                  few labels, R_t, self-training, and static against dynamic int8
    grade score                 each grader, also with fewer labels, noise or another chemistry
    trajectory score --without  what one model adds to the forecast
    trajectory cross-validate   the forecast on all cells of a type
    trajectory transfer         fade curves, carried from some temperatures to the others
    steps transfer              the same with the step chain. `steps simulate` writes cells for it

Bundles use dynamic int8, because it covers the LSTM and does not clip an unfamiliar curve into the
familiar range. `make trajectory-scores` also scores the forecast on simulated years of service.
"""
