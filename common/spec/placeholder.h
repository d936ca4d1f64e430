// What holdfast import writes where only a person can give the value.
#pragma once

#define FILL_IN "FILL-IN"
