"""How a launch ends. The launch files read it by its path, since `ros2` may not see rcoa_nmpc's Python."""

from launch.actions import Shutdown


def end_launch(event, context):
    """An `on_exit`: the first process to end ends the launch, with status 1 if it failed.

    How the others then end does not count, nor how any ends after Ctrl-C.
    """
    if context.is_shutdown:
        return None
    if event.returncode:
        # Only an exception makes `ros2 launch` exit with another status than 0.
        raise RuntimeError(f"{event.process_name} ended with status {event.returncode}")
    return Shutdown(reason=f"{event.process_name} ended")
