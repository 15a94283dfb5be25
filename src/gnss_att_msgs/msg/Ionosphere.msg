# GPS's broadcast (Klobuchar) coefficients, in the units of IS-GPS-200: seconds and semicircles.

float64[4] alpha
float64[4] beta

Extra[] extras
