"""What `analyze`, `status`, `watch` and `doctor` draw in a terminal. Built for 80 columns."""
