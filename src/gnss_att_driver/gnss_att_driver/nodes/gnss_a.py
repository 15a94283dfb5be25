"""The node of antenna A's receiver."""

from gnss_att_common.ros.node import run_node
from gnss_att_driver.nodes.receiver_node import ReceiverNode


def main() -> None:
    run_node(lambda: ReceiverNode("a"))


if __name__ == "__main__":
    main()
