// How a key gets from JavaScript to a keyed cell, and back.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <optional>
#include <span>

#include "binding/runtime/call.h"
#include "core/table/key.h"

namespace cells {

// Hashes a key whose bytes are in the one form that KeyEncoding allows.
Key key_of(KeyEncoding encoding, std::span<const std::byte> bytes);

// The key that stageKey() has staged in JavaScript. Its bytes are valid until the call returns.
Key staged_key(const Call& call);

// Stages the key that is the call's first argument, if that is a string or a number.
std::optional<Key> key_argument(Call& call);

// The key as a JavaScript string or number.
napi_value key_value(const Call& call, const Key& key);

}  // namespace cells
