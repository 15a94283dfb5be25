# Flow control between the replay node and the nodes that it paces. It is not used in flight.
# The replay node sends a request, and the node answers with the same kind and number when it has done the work.

uint8 HELLO=0  # the answer lists the node's subscriptions and publications
uint8 TAKE=1  # handle the listed messages, in that order; the answer lists what was published
uint8 FINISH=2  # the same, and then the input ends

uint8 kind
uint32 number
string node

string[] subscriptions  # full topic names; in the answer to HELLO
string[] publications
string[] publication_types

uint16[] topics  # for each message, its index in subscriptions (request) or publications (answer)
float64[] times  # for each message, the replay's clock in seconds since 1980-01-06
float64 time  # that clock after the last of them
