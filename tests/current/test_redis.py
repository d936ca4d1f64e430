"""What differs between Redis and Valkey, or between their versions, on each current one."""

from runner.source.redis.test_redis import (
    test_a_busy_server_and_keys_that_expire_raise_no_alarm,
    test_a_server_that_is_running_on_the_target_stops_the_restore,
    test_every_type_comes_back,
    test_the_append_only_file_is_replaced_too,
)
from support.current import on

__all__ = [
    "test_a_busy_server_and_keys_that_expire_raise_no_alarm",
    "test_a_server_that_is_running_on_the_target_stops_the_restore",
    "test_every_type_comes_back",
    "test_the_append_only_file_is_replaced_too",
]
pytestmark = on("valkey-9", "redis-8")
