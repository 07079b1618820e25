"""Connections, secure channels, chunks and decoding (Part 6), with a client that breaks their rules."""
