"""Listening to a broker, for `watch` and `doctor`. `tap` brings messages; `board` reads results."""
