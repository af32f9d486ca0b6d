"""A control loop's link to a simulated flight, without ROS."""


class FlightLink:
    def __init__(self, flight):
        self.flight = flight

    def seconds(self):
        return self.flight.time

    def send(self, command):
        self.flight.command(command.thrusts, command.mode)

    def ticked(self, command, step_seconds):
        pass

    def show(self):
        pass
