// The part of the map family that other families may include.
#pragma once

#include "map_cell.h"
