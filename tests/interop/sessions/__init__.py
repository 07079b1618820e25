"""Discovery, sessions, their audit events and the refusals in the log (Part 4), with a raw client."""
