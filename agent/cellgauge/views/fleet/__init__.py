"""What can be said of many batteries together: when each is due, and which fade fast."""
