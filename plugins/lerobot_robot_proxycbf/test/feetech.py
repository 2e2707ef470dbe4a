"""Six STS3215 servos on a pseudo-terminal, which move a simulated SO-101."""

import math
import os
import pty
import select
import threading
import tty

import numpy as np

PING, READ, WRITE, SYNC_READ, SYNC_WRITE = 1, 2, 3, 0x82, 0x83
MODEL, LOWEST, HIGHEST, GOAL, PRESENT = 3, 9, 11, 42, 56  # registers of two bytes
STEP = math.tau / 4095


class Bus:
    """`zeros` is each servo's count where the URDF's joint is at zero."""

    def __init__(self, plant, zeros, ranges):
        self.plant, self._zeros, self.goals = plant, np.array(zeros), 0
        self._memory = [bytearray(128) for _ in zeros]
        for servo, (lowest, highest) in enumerate(ranges):
            for register, value in ((MODEL, 777), (LOWEST, lowest), (HIGHEST, highest)):
                self._store(servo, register, value)
        self._own, self._other = pty.openpty()
        tty.setraw(self._other)
        self.port, self._open = os.ttyname(self._other), True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        os.close(self._own)
        os.close(self._other)

    def _store(self, servo, register, value):
        self._memory[servo][register : register + 2] = int(value).to_bytes(2, "little")

    def _serve(self):
        heard = b""
        while self._open:
            if select.select([self._own], [], [], 0.05)[0]:
                heard += os.read(self._own, 4096)
            while len(heard) > 3 and len(heard) >= (size := heard[3] + 4):
                self._obey(heard[2], heard[4], heard[5 : size - 1])
                heard = heard[size:]

    def _obey(self, servo, instruction, words):
        if instruction == SYNC_WRITE:
            register, size = words[:2]
            for at in range(2, len(words), size + 1):
                self._memory[words[at] - 1][register : register + size] = words[at + 1 :][:size]
            if register == GOAL:
                counts = [int.from_bytes(k[GOAL : GOAL + 2], "little") for k in self._memory]
                self.plant.write(STEP * (counts - self._zeros))
                self.goals += 1
        elif instruction == SYNC_READ:
            for index, count in enumerate(self._zeros + self.plant.read() / STEP):
                self._store(index, PRESENT, round(count))
            for each in words[2:]:
                self._answer(each, self._memory[each - 1][words[0] :][: words[1]])
        elif instruction == READ:
            self._answer(servo, self._memory[servo - 1][words[0] :][: words[1]])
        else:
            if instruction == WRITE:
                self._memory[servo - 1][words[0] : words[0] + len(words) - 1] = words[1:]
            self._answer(servo, b"")

    def _answer(self, servo, data):
        body = bytes([servo, len(data) + 2, 0, *data])
        os.write(self._own, b"\xff\xff" + body + bytes([~sum(body) & 0xFF]))
