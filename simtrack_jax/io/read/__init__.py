"""Readers: from people's own files and tables to a `Dataset`.

A table goes one way, and imports point back along it:

1. `sources` opens a file or an object, as rows of text, named columns or an array.
2. `cells` and `headers` find the table among rows of text.
3. `columns` types them. Every source has joined by here, so each later rule is written once.
4. `layouts` gives the columns their roles, and `clocks` reads the times.
5. `signals` hands the recording to `preprocess`, which repairs, adjusts and cuts it.
"""
