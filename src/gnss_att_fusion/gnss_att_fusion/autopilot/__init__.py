"""The way to the autopilot: `gate` decides what may be sent, `routes` and `nmea` say it, and `node` sends it."""
