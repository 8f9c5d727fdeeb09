"""What the commands of the agent and of the trainer share: text, files, console and exit status."""
