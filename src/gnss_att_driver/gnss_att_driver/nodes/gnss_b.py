"""The node of antenna B's receiver."""

from gnss_att_common.ros.node import run_node
from gnss_att_driver.nodes.receiver_node import ReceiverNode


def main() -> None:
    run_node(lambda: ReceiverNode("b"))


if __name__ == "__main__":
    main()
