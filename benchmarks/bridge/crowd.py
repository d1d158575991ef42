"""Thousands of workers that sleep, each with a socket of its own, in one process.

Usage: crowd.py ENDPOINT WORKERS. A line with a number on standard input replaces so many of them,
at once and without warning. The end of the input ends them all.
"""

import heapq
import itertools
import random
import resource
import selectors
import sys
import time

import msgpack
import zmq

GREETING = msgpack.packb({"nestopt": 1, "model": "sleep"})


class Crowd:
    def __init__(self, endpoint, workers):
        self.endpoint = endpoint
        self.context = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 2 * workers)
        self.context.setsockopt(zmq.LINGER, 0)
        self.selector = selectors.DefaultSelector()
        self.selector.register(sys.stdin, selectors.EVENT_READ)
        self.busy = set()
        self.replies = []
        self.numbers = itertools.count()
        self.random = random.Random(1)
        self.sockets = [self.join() for _ in range(workers)]

    def join(self):
        socket = self.context.socket(zmq.DEALER)
        socket.connect(self.endpoint)
        self.selector.register(socket.get(zmq.FD), selectors.EVENT_READ, socket)
        self.attend(socket)
        return socket

    def replace(self, count):
        for place in self.random.sample(range(len(self.sockets)), count):
            socket = self.sockets[place]
            self.selector.unregister(socket.get(zmq.FD))
            self.busy.discard(socket)
            socket.close()
            self.sockets[place] = self.join()

    def attend(self, socket):
        """Take a worker's messages, until one is a job."""
        while socket.get(zmq.EVENTS) & zmq.POLLIN and socket not in self.busy:
            if not (message := socket.recv()):
                socket.send(GREETING)
                continue
            job = msgpack.unpackb(message)
            seconds = job["theta"]["seconds"]
            reply = msgpack.packb({"id": job["id"], "value": seconds})
            self.busy.add(socket)
            due = time.monotonic() + seconds
            heapq.heappush(self.replies, (due, next(self.numbers), socket, reply))

    def run(self):
        while True:
            wait = self.replies[0][0] - time.monotonic() if self.replies else None
            for key, _ in self.selector.select(wait):
                if key.data is None:
                    if not (line := sys.stdin.readline()):
                        return
                    self.replace(int(line))
                elif not key.data.closed:
                    self.attend(key.data)
            while self.replies and self.replies[0][0] <= time.monotonic():
                _, _, socket, reply = heapq.heappop(self.replies)
                if not socket.closed:
                    self.busy.remove(socket)
                    socket.send(reply)
                    self.attend(socket)


if __name__ == "__main__":
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    Crowd(sys.argv[1], int(sys.argv[2])).run()
