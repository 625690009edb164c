"""The commands, each of which reads its options into a call of one verb."""
