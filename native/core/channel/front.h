// The part of the channel family that other families may include.
#pragma once

#include "channel_cell.h"
