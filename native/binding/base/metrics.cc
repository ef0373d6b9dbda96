// The call behind metrics(). It makes no handle, so V8 is not told of the memory of the cells that it reads.
#include <node_api.h>

#include <array>
#include <cstring>
#include <new>
#include <string>
#include <string_view>
#include <vector>

#include "binding/runtime/exports.h"
#include "registry.h"

namespace cells {
namespace {

// Returns all the names as one string, and an ArrayBuffer of doubles. That has for each cell the length of
// its name, its kind and its Figures. Two values cost far less to make than an array for each cell.
void list_metrics(Call& call) {
  std::u16string names;
  std::vector<double> numbers;
  visit_named_objects([&](std::u16string_view name, Object& object) {
    names += name;
    numbers.push_back(static_cast<double>(name.size()));
    numbers.push_back(static_cast<double>(object.kind()));
    const Figures figures = object.figures();
    numbers.insert(numbers.end(), figures.begin(), figures.end());
  });
  void* data = nullptr;
  napi_value buffer = nullptr;
  const size_t size = numbers.size() * sizeof(double);
  if (napi_create_arraybuffer(call.context.env, size, &data, &buffer) != napi_ok) throw std::bad_alloc();
  if (size != 0) std::memcpy(data, numbers.data(), size);
  call.returned = call.array(std::array{call.text(names), buffer});
}

constexpr std::array kOperations = {
    Operation{"listMetrics", run<list_metrics>},
};
const Exports kExports(kOperations);

}  // namespace
}  // namespace cells
