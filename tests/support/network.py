"""A reactor for tests: a task.Clock with sockets that exist only in memory."""

from itertools import count
from types import SimpleNamespace

from twisted.internet import error, task
from twisted.internet.address import IPv4Address
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.interfaces import IPushProducer
from twisted.internet.protocol import Factory, Protocol
from twisted.python.failure import Failure
from zope.interface import implementer


class Network(task.Clock):
    def __init__(self):
        super().__init__()
        self.listeners = {}
        self.attempts = []
        self.black_holes = set()
        self.ends = []
        self._ports = count(40000)

    def run(self, seconds=0):
        """Advance from timer to timer, so that each fires at its own time."""
        end = self.seconds() + seconds
        self.advance(0)
        while self.calls and self.calls[0].getTime() <= end + 1e-9:
            self.advance(max(self.calls[0].getTime() - self.seconds(), 1e-12))
        self.advance(max(0, end - self.seconds()))

    def listenTCP(self, port, factory, interface=""):
        port = port or next(self._ports)
        if port in self.listeners:
            raise error.CannotListenError(interface, port, OSError(98, "Address already in use"))
        self.listeners[port] = factory
        return SimpleNamespace(
            stopListening=lambda: self.listeners.pop(port) and None,
            getHost=lambda: IPv4Address("TCP", interface, port),
        )

    def connectTCP(self, host, port, factory, timeout=30, bindAddress=None):
        self.attempts.append((round(self.seconds(), 3), port))

        def connect():
            if port in self.black_holes:
                factory.clientConnectionFailed(None, Failure(error.TimeoutError()))
            elif port not in self.listeners:
                factory.clientConnectionFailed(None, Failure(error.ConnectionRefusedError()))
            else:
                self.join(factory.buildProtocol(IPv4Address("TCP", host, port)), port)

        call = self.callLater(timeout if port in self.black_holes else 0, connect)
        factory.startedConnecting(SimpleNamespace(stopConnecting=call.cancel, getDestination=lambda: port))

    def join(self, client, port, host="127.0.0.1"):
        server = self.listeners[port].buildProtocol(IPv4Address("TCP", host, next(self._ports)))
        near, far = End(self, client, port), End(self, server or Protocol(), port)
        near.other, far.other = far, near
        self.ends += [near, far]
        far.protocol.makeConnection(far)
        client.makeConnection(near)
        if server is None:
            far.abortConnection()
        return client

    def dial(self, port, host="127.0.0.1"):
        wire = self.join(Wire(self), port, host)
        self.run()
        return wire

    def answer(self, port):
        """Listen, and return the list that the connections will join."""
        wires = []
        self.listeners[port] = Factory.forProtocol(lambda: wires.append(Wire(self)) or wires[-1])
        return wires

    def cut(self, port):
        for end in self.ends:
            if end.port == port:
                end.abortConnection()
        self.run()

    def kill(self, port):
        factory = self.listeners.pop(port)
        self.cut(port)
        return factory


@implementer(IPushProducer)
class End:
    """One end of a connection. While `held` is a list, what is written there waits in it."""

    disconnecting = False

    def __init__(self, network, protocol, port):
        self.network, self.protocol, self.port = network, protocol, port
        self.is_open = True
        self.held = self.other = self.producer = None

    def write(self, data):
        if self.held is not None:
            self.held.append(data)
        elif self.is_open:
            self.network.callLater(0, self.other._receive, data)

    def writeSequence(self, data):
        self.write(b"".join(data))

    def release(self):
        held, self.held = self.held, None
        self.writeSequence(held)

    def abortConnection(self):
        for end in (self, self.other):
            self.network.callLater(0, end._close)

    loseConnection = abortConnection

    def registerProducer(self, producer, streaming):
        self.producer = producer

    def setTcpNoDelay(self, enabled):
        """Socket options are tested on real sockets."""

    setTcpKeepAlive = setTcpNoDelay

    def stopReading(self):
        """Reading is held back only on real sockets."""

    pauseProducing = resumeProducing = stopProducing = stopReading

    def unregisterProducer(self):
        self.producer = None

    def getPeer(self):
        return IPv4Address("TCP", "127.0.0.1", self.port)

    getHost = getPeer

    def getHandle(self):
        return SimpleNamespace(setsockopt=lambda *_: None, in_flight=len(self.held or ()))

    def _receive(self, data):
        if self.is_open and data:
            self.protocol.dataReceived(data)

    def _close(self):
        if self.is_open:
            self.is_open = False
            self.protocol.connectionLost(Failure(error.ConnectionDone()))


class Wire(Protocol):
    """The far end of a connection, driven byte by byte by a test."""

    def __init__(self, network):
        self.network = network
        self.received = b""

    @property
    def is_open(self):
        return self.transport.is_open

    def dataReceived(self, data):
        self.received += data

    def send(self, data):
        self.transport.write(data)
        self.network.run()

    def take(self):
        self.network.run()
        data, self.received = self.received, b""
        return data

    def close(self):
        self.transport.abortConnection()
        self.network.run()


class StepWorker:
    """Runs jobs on the test's clock. While paused it keeps them, as a stalled disk would."""

    def __init__(self, clock, name=""):
        self._clock = clock
        self._jobs = []
        self._paused = False

    def run(self, job):
        self._jobs.append((job, done := Deferred()))
        self._clock.callLater(0, self._work)
        return done

    def pause(self):
        self._paused = True

    def resume(self):
        self._paused = False
        self._work()
        self._clock.run()

    def stop(self):
        assert not self._jobs

    def _work(self):
        while self._jobs and not self._paused:
            job, done = self._jobs.pop(0)
            maybeDeferred(job).chainDeferred(done)
