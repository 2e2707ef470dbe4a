"""The step: proxy, barrier rows, QP and torque law."""
