// Makes JavaScript strings that use an attachment's characters in place.
#pragma once

#include <node_api.h>

#include <cstdint>

#include "core/base/attachment.h"

namespace cells {

// An external string costs the same at any length, but it keeps its bytes until a full collection of its
// thread's heap, even if the stored value is long gone. V8 knows nothing of those orphaned bytes. So they are
// held to a budget for the process, which is a quarter of the attachments that are stored, or 16 MiB:
//
//   orphaned bytes        what a read does
//   under half a budget   makes an external string
//   under two budgets     copies, unless the attachment is read often. So values that are written, read once
//                         or twice and replaced do not push the orphaned bytes further.
//   more                  copies. An idle thread never collects, so this bounds what such threads keep.
//
// A thread that has external strings also reports the orphaned bytes to V8, scaled so that each budget's
// worth starts a collection. The bytes of stored values are not reported, since a collection would not free
// them. So a program that keeps replacing long strings that it has read pays with more full collections than
// copies would cause, even if it reads each string only once.
class ExternalStrings {
 public:
  explicit ExternalStrings(napi_env env) noexcept : env_(env) {}

  // The text of a Latin-1 or UTF-16 attachment. The string is a copy if the runtime has no external strings.
  [[nodiscard]] napi_value make(Attachment& text);

  // Brings V8's figure up to date. This may run a collection.
  void report() noexcept;

 private:
  napi_env env_;
  int64_t reported_ = 0;
};

}  // namespace cells
