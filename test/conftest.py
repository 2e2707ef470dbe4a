import os

from hypothesis import settings

# Seeded, and without deadlines: time belongs in benchmarks.
settings.register_profile("proxycbf", deadline=None, derandomize=True, max_examples=40)
settings.load_profile("proxycbf")

# No test may reach a real robot.
os.environ.update(
    ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
    ROS_DOMAIN_ID=str(60 + os.getpid() % 40),
    GZ_IP="127.0.0.1",
    IGN_IP="127.0.0.1",
)
