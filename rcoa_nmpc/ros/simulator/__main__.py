"""The `simulator` executable."""

import sys

from rcoa_nmpc.ros.process import run_node


def main(args: list[str] | None = None) -> int:
    return run_node("rcoa_nmpc.ros.simulator.node:SimulatorNode", args)


if __name__ == "__main__":
    sys.exit(main())
