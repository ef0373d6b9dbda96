// The keyed table and its hash.
#include "core/table/table.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "core/table/siphash.h"
#include "fixtures.h"
#include "harness.h"

using namespace cells;

namespace {

struct Node : Keyed<Node> {};

// Of the bytes 200, 201 and so on, for each length from 1. CPython 3.11 gave them, with PYTHONHASHSEED set:
//   [hex(hash(bytes(range(200, 200 + n))) % 2**64) for n in range(1, 18)]
using Hashes = std::array<uint64_t, 17>;
constexpr Hashes kPythonSeed0 = {
    0xacc5b14672913377, 0x89fb173eddc87390, 0xcc7239ea5a97bc11, 0xdf570799836e14f2, 0x5b0c8d4db962556c,
    0x56c4ccb3b95b56d6, 0x1da86b5af620af0,  0x5e4d1c99a5ab8209, 0x49d28a1288bdde81, 0x88b71eb36035eb7b,
    0xd779fc7372aa12b2, 0x15a245bcddd080dc, 0xa9b5744b16d665f8, 0x85c5824688c7bd87, 0x95ecf83e0030681c,
    0x2acef1f4ba95d1f2, 0x1740f824d4a90a4e};
constexpr Hashes kPythonSeed1 = {
    0x19858e313e6fcd0b, 0x7007949f50da217e, 0x322b81d179a1498a, 0xdaf130eaedbaa481, 0xb2b3a62f4b3289d5,
    0x16b7011b6556e038, 0x87a1441acc824e7,  0x96bb66a9abb2afe8, 0x7836af8a39daf886, 0x388d2b12d15a290b,
    0xcf21c1404a321acd, 0x9e17c90e67cd2c78, 0xf47fa26b224e75ee, 0x358e4590c803c3df, 0xe0b8acbd613ec238,
    0xcbd55df2d3eb8c14, 0x98eb4e81af62468b};

// CPython's key is zero for the seed 0, and otherwise comes from this generator.
SipHash python_hash(uint32_t seed) {
  std::array<uint64_t, 2> key{};
  for (uint32_t state = seed, byte = 0; seed != 0 && byte < 16; ++byte) {
    state = state * 214013 + 2531011;
    key[byte / 8] |= uint64_t{state >> 16U & 0xffU} << 8 * (byte % 8);
  }
  return {key[0], key[1]};
}

size_t count_segments(const Table<Node>& table) {
  size_t count = 0;
  for (uint64_t position = 0; position < Table<Node>::kEnd; ++count) {
    position = table.visit_from(position, [](Node& /*node*/) {});
  }
  return count;
}

}  // namespace

TEST("SipHash-1-3 agrees with CPython's, for every length of tail") {
  for (size_t length = 1; length <= kPythonSeed0.size(); ++length) {
    std::vector<uint8_t> text(length);
    std::iota(text.begin(), text.end(), uint8_t{200});
    CHECK(python_hash(0)(std::as_bytes(std::span(text))) == kPythonSeed0[length - 1]);
    CHECK(python_hash(1)(std::as_bytes(std::span(text))) == kPythonSeed1[length - 1]);
  }
}

TEST("keys with one hash are told apart by their encoding, length and bytes") {
  const std::array text{std::byte{1}, std::byte{1}, std::byte{2}};
  const std::array<Key, 5> keys{{{7, KeyEncoding::kLatin1, std::span(text).first(2)},
                                 {7, KeyEncoding::kWide, std::span(text).first(2)},
                                 {7, KeyEncoding::kLatin1, std::span(text).first(1)},
                                 {7, KeyEncoding::kLatin1, std::span(text).first(0)},
                                 {7, KeyEncoding::kLatin1, std::span(text).last(2)}}};
  Table<Node> table;
  RetireList retired;
  for (const Key& key : keys) {
    CHECK(table.find(key) == nullptr);
    const Node& node = table.insert(Node::make(key), retired);
    CHECK(table.find(key) == &node);
  }
}

// UBSan stops the sanitized build of this test if the null address reaches memcpy or memcmp.
TEST("an empty key is stored and found though its bytes have no address") {
  const Key key{7, KeyEncoding::kLatin1, {}};
  Table<Node> table;
  RetireList retired;
  const Node& node = table.insert(Node::make(key), retired);
  CHECK(table.find(key) == &node);
}

TEST("a table agrees with a plain map as it grows and shrinks, and ends as one segment") {
  constexpr uint64_t kKeys = 4000;
  auto random = harness::generator(1);
  Table<Node> table;
  std::map<uint64_t, Node*> model;
  const auto make_present = [&](uint64_t number, bool present) {
    const NumberKey key(number);
    Node*& node = model[number];
    CHECK(table.find(key) == node);
    RetireList retired;
    if (present && node == nullptr) node = &table.insert(Node::make(key), retired);
    if (!present && node != nullptr) table.erase(*std::exchange(node, nullptr), retired);
  };
  for (size_t round = 0; round < harness::rounds(4); ++round) {
    const uint64_t percent = round % 2 == 0 ? 90 : 5;
    for (uint64_t step = 0; step < 3 * kKeys; ++step)
      make_present(random() % kKeys, random() % 100 < percent);
    CHECK(percent < 50 || count_segments(table) > 8);
  }
  for (uint64_t number = 0; number < kKeys; ++number) make_present(number, false);
  CHECK(count_segments(table) == 1);
}

TEST("a walk comes once to each key that stays, however the table changes between its steps") {
  constexpr uint64_t kStaying = 100;
  auto random = harness::generator(2);
  Table<Node> table;
  uint64_t size = 0;
  const auto resize = [&](uint64_t wanted) {
    RetireList retired;
    while (size < wanted) table.insert(Node::make(NumberKey(size++)), retired);
    while (size > wanted) table.erase(*table.find(NumberKey(--size)), retired);
  };
  for (size_t round = 0; round < harness::rounds(5); ++round) {
    std::array<int, kStaying> visits{};
    for (uint64_t position = 0; position < Table<Node>::kEnd;) {
      resize(kStaying + (random() % 2 == 0 ? 0 : random() % 1500));
      position = table.visit_from(position, [&](Node& node) {
        if (const uint64_t number = NumberKey::number_in(node.key()); number < kStaying) ++visits[number];
      });
    }
    for (const int count : visits) CHECK(count == 1);
  }
}
