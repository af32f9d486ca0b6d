"""Subscriptions that a thread waits for by itself."""

import threading

import rig as _  # noqa: F401  first: it skips this module without ROS

# isort: split
from std_msgs.msg import String

from rcoa_nmpc.ros.polling import Listener


def test_a_listener_alone_serves_its_topics(rig):
    listener, heard = Listener(rig.peer), []
    listener.subscribe(String, "words", lambda message: heard.append(message.data), 10)
    by_executor = rig.listen(String, "words")
    rig.until(lambda: by_executor, doing=lambda: rig.publish("words", String(data="one")))
    rig.spin(0.05)
    assert not heard
    rig.until(lambda: heard, doing=lambda: listener.serve(0.01))
    assert heard[0] == "one"


def test_a_waiting_listener_can_be_woken_and_hears_a_topic_that_is_added(rig):
    listener, heard, done = Listener(rig.peer), [], threading.Event()

    def serve():
        while not done.is_set():
            listener.serve()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    listener.subscribe(String, "words", heard.append, 10)
    rig.until(lambda: heard, doing=lambda: rig.publish("words", String(data="one")))
    done.set()
    listener.wake()
    thread.join(60)
    assert not thread.is_alive()
