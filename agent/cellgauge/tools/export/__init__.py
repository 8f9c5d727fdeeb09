"""Results and samples, written for other programs: tables, and a data set for the trainer."""
