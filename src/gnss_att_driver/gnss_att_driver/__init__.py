"""Wire protocols, file readers, clock mapping and the sensor nodes."""
