"""The GNSS compass: from two receivers' observations to the vector between their antennas."""
