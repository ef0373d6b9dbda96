// The part of the number family that other families may include.
#pragma once

#include "number_cell.h"
