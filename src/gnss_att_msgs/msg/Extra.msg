# A named quantity for which a message has no field.
# A changed definition would make old bags unreadable, so new quantities travel here. Ignore names that you do not know.

string name
float64[] values
