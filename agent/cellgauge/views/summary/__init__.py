"""Results put into words, once, for the terminal and the report alike.

`standing` holds the latest that is known of a battery, and `history` its past. `verdict` judges
it, `evidence` says what that rests on, and `ranking` ranks many. All of it reads results as the
dictionaries that were published, and imports nothing heavy, so that `status` starts at once.
"""
