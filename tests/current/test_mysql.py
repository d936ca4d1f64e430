"""The tests of MySQL and MariaDB again. On MySQL, all but a sample wait until hack/test current is named."""

import pytest

from runner.source.mysql.test_mysql_backup import *
from runner.source.mysql.test_mysql_restore import *
from support.current import on

pytestmark = [
    on("mysql-9", "mariadb-11"),
    pytest.mark.sampled("everything_comes_back", "damage_that_keeps", "larger_than"),
]
