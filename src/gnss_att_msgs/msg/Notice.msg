# Something that the user should know.

string code  # stable, for scripts
string message  # one line with the cause and what to do
