"""Section 2 of Eling, Klingbeil and Kuhlmann 2015, and the standard method that it is compared with."""
