// The Heap, its free lists and the thread caches. Each test of the Heap has a heap of its own.
#include "core/heap/heap.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <set>
#include <thread>
#include <utility>
#include <vector>

#include "core/heap/memory.h"
#include "harness.h"

using namespace cells;

namespace {

// The purge that the heap has asked a thread for. The test decides when that runs.
std::atomic<Runnable*> requested = nullptr;

bool request(Runnable& work) noexcept {
  CHECK(requested.exchange(&work) == nullptr);
  return true;
}

bool run_requested() {
  Runnable* work = requested.exchange(nullptr);
  if (work != nullptr) work->run();
  return work != nullptr;
}

bool refuse(Runnable& /*work*/) noexcept { return false; }

Block* take_filled(Heap& heap, size_t payload, uint8_t fill = 1) {
  Block* block = nullptr;
  CHECK(heap.take(Block::size_for(payload), {&block, 1}) == 1);
  CHECK(reinterpret_cast<uintptr_t>(block->payload()) % Block::kAlignment == 0);
  CHECK(block->size() >= payload + sizeof(Block) &&
        block->size() < Block::size_for(payload) + Block::kMinSize);
  std::memset(block->payload(), fill, block->size() - sizeof(Block));
  return block;
}

void check_and_free(Heap& heap, Block* block, uint8_t fill = 1) {
  const std::byte* payload = block->payload();
  CHECK(payload[0] == std::byte{fill} &&
        std::memcmp(payload, payload + 1, block->size() - sizeof(Block) - 1) == 0);
  heap.give_back({&block, 1});
}

std::vector<Block*> take_many(Heap& heap, size_t total, size_t payload) {
  std::vector<Block*> blocks(total / payload);
  for (Block*& block : blocks) block = take_filled(heap, payload);
  return blocks;
}

constexpr size_t kLot = 8 * tuning::kRegionSize;

#ifdef __linux__
// Of the pages where these blocks were, the share that takes up RAM.
double resident_share(const std::vector<Block*>& blocks) {
  const auto page = static_cast<uintptr_t>(sysconf(_SC_PAGESIZE));
  double count = 0;
  for (Block* block : blocks) {
    unsigned char state = 0;
    if (mincore(reinterpret_cast<void*>(reinterpret_cast<uintptr_t>(block) / page * page), 1, &state) == 0) {
      count += state & 1U;
    }
  }
  return count / static_cast<double>(blocks.size());
}
#endif

}  // namespace

TEST("a freed block is reused for the next block of the same size") {
  for (const size_t payload : {1, 24, 25, 1000, 1100, 20'000, 20'100}) {
    Heap heap(request);
    const std::vector<Block*> blocks = take_many(heap, 3 * payload, payload);
    check_and_free(heap, blocks[1]);
    CHECK(take_filled(heap, payload) == blocks[1]);
  }
}

TEST("small free blocks merge, in any order, to make room for a large block") {
  Heap heap(request);
  std::vector<Block*> blocks = take_many(heap, 10'000, 40);
  Block* const first = blocks.front();
  take_filled(heap, 1);
  std::shuffle(blocks.begin(), blocks.end(), harness::generator(1));
  for (Block* block : blocks) check_and_free(heap, block);
  CHECK(take_filled(heap, 10'000) == first);
}

TEST("the largest block gets a region of its own") {
  Heap heap(refuse);
  Block* block = take_filled(heap, Block::kMaxSize - sizeof(Block));
  CHECK(block->fills_its_region());
  check_and_free(heap, block);
}

TEST("a heap that frees a little, or refills its holes, starts no thread") {
  Heap heap(request);
  for (Block* block : take_many(heap, tuning::kKeptFreeBytes / 2, 500)) check_and_free(heap, block);
  for (Block*& block : take_many(heap, kLot, 20'000)) {
    check_and_free(heap, block);
    block = take_filled(heap, 20'000);
  }
  CHECK(!run_requested());
}

#ifdef __linux__
TEST("free pages go back to the system each time, also from between blocks that stay") {
  Heap heap(request);
  for (int round = 0; round < 2; ++round) {
    const std::vector<Block*> blocks = take_many(heap, kLot, 200);
    for (size_t index = 0; index < blocks.size(); ++index) {
      if (index % 1000 != 0) check_and_free(heap, blocks[index]);
    }
    CHECK(resident_share(blocks) == 1 && run_requested());
    CHECK(resident_share(blocks) < (sysconf(_SC_PAGESIZE) == 4096 ? 0.1 : 0.9));
    for (size_t index = 0; index < blocks.size(); index += 1000) check_and_free(heap, blocks[index]);
    run_requested();
  }
}

TEST("every whole free page goes back, however small its hole") {
  const auto page = static_cast<uintptr_t>(sysconf(_SC_PAGESIZE));
  for (const size_t payload : {page + 500, 2 * page, 3 * page + 2700}) {
    Heap heap(request);
    std::vector<Block*> holes;
    std::vector<Block*> whole_pages;
    for (size_t total = 0; total < kLot; total += payload) {
      holes.push_back(take_filled(heap, payload));
      take_filled(heap, 100);
      // The start of a hole keeps its links.
      const auto start = reinterpret_cast<uintptr_t>(holes.back()->payload());
      for (uintptr_t at = (start + 64) / page * page + page; at + page <= start + payload; at += page) {
        whole_pages.push_back(reinterpret_cast<Block*>(at));
      }
    }
    for (Block* block : holes) check_and_free(heap, block);
    CHECK(resident_share(whole_pages) == 1 && run_requested() && resident_share(whole_pages) == 0);
  }
}

TEST("free pages go back although they are a small part of the heap") {
  Heap heap(request);
  take_many(heap, kLot, 20'000);
  const std::vector<Block*> blocks = take_many(heap, kLot / 8, 200);
  for (Block* block : blocks) check_and_free(heap, block);
  CHECK(run_requested() && resident_share(blocks) < 0.1);
}

TEST("if no thread can start, the thread that frees returns the pages") {
  Heap heap(refuse);
  const std::vector<Block*> blocks = take_many(heap, kLot, 200);
  for (Block* block : blocks) check_and_free(heap, block);
  CHECK(resident_share(blocks) < 0.1);
}
#endif

TEST("blocks keep their contents while threads free each other's, and pages are returned") {
  Heap heap(request);
  std::array<std::atomic<Block*>, 256> slots{};
  std::atomic<int> working = 3;
  const auto fill_of = [](size_t slot) { return static_cast<uint8_t>(slot | 1U); };
  size_t purges = 0;
  harness::on_threads(4, [&](unsigned thread) {
    auto random = harness::generator(thread);
    for (size_t step = 0; thread != 4 && step < harness::rounds(10'000); ++step) {
      const size_t slot = random() % slots.size();
      // The heap fills and empties in turn.
      const size_t payload = step / 1000 % 2 == 0 ? 1 + random() % (size_t{16} << random() % 15) : 1;
      if (Block* old = slots[slot].exchange(take_filled(heap, payload, fill_of(slot)))) {
        check_and_free(heap, old, fill_of(slot));
      }
    }
    if (thread != 4) --working;
    while (thread == 4 && working > 0) run_requested() ? void(++purges) : std::this_thread::yield();
  });
  for (size_t slot = 0; slot < slots.size(); ++slot) check_and_free(heap, slots[slot], fill_of(slot));
  CHECK(run_requested() || purges > 0);
}

TEST("allocations of every size are aligned and apart, with a thread cache and without") {
  harness::on_threads(2, [](unsigned thread) {
    const auto cache = thread == 1 ? std::make_unique<memory::ThreadCache>() : nullptr;
    std::vector<std::pair<uint8_t*, size_t>> all;
    const auto add = [&](size_t size) {
      all.emplace_back(
          static_cast<uint8_t*>(std::memset(memory::allocate(size), static_cast<int>(size), size)), size);
    };
    for (size_t step = 0; step < 40'000; ++step) add(1 + step % 1100);
    for (const size_t size : {Block::kMaxSize - sizeof(Block), Block::kMaxSize - sizeof(Block) + 1})
      add(size);
    for (const auto& [bytes, size] : all) {
      CHECK(reinterpret_cast<uintptr_t>(bytes) % 16 == 0);
      CHECK(bytes[0] == static_cast<uint8_t>(size) && bytes[size - 1] == static_cast<uint8_t>(size));
      memory::deallocate(bytes);
    }
  });
}

TEST("zeroed memory is zero although its block has been used") {
  for (const size_t size : {size_t{0}, size_t{100}, size_t{100'000}, size_t{5} << 20U}) {
    for (int round = 0; round < 2; ++round) {
      auto* bytes = static_cast<uint8_t*>(memory::allocate_zeroed(size));
      CHECK(std::all_of(bytes, bytes + size, [](uint8_t byte) { return byte == 0; }));
      memory::deallocate_zeroed(std::memset(bytes, 1, size));
    }
  }
}

TEST("a thread cache gives its blocks back when it ends") {
  if constexpr (tuning::kSystemAllocator) return;
  std::set<void*> seen;
  for (int round = 0; round < 1000; ++round) {
    const memory::ThreadCache cache;
    void* block = memory::allocate(100);
    seen.insert(block);
    memory::deallocate(block);
  }
  CHECK(seen.size() < 100);
}
