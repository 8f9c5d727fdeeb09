"""Results for people. `summary` puts them into words; `terminal` and `html` lay those out."""
