"""The two-way link: its protocol, which is a pure state machine, and the modem that runs it."""
