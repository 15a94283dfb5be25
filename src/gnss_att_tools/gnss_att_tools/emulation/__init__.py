"""Hardware in software: a simulated flight, served in real time as the devices would serve it."""
