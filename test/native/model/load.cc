// The load protocol, in a map and in a once cell: loaders against waiters, writes, deadlines and deaths.
#include <chrono>
#include <cstdint>

#include "../unit/loads.h"
#include "core/map/prefix.h"
#include "core/once/once_cell.h"
#include "maps.h"

using namespace cells;

namespace {

// What every loader here returns.
constexpr double kResult = 7;
constexpr int64_t kLoadTimeout = 10 * kMillisecond;

LoadRequest init_by(ThreadId thread) { return {thread}; }
LoadRequest fetch_by(ThreadId thread) { return {thread, LoadRules::kFetch}; }
LoadRequest timed_fetch_by(ThreadId thread) {
  return {thread, LoadRules::kFetch, std::chrono::nanoseconds(kLoadTimeout)};
}

// Callers of one cell. Each gives the number that it got, or 0 if it got none.
template <class Derived>
struct Callers {
  int runs = 0;  // plain, so two initialisers at once are a race

  LoadingCell& loading() { return static_cast<Derived&>(*this).cell; }
  LoadAttempt attempt(const LoadRequest& request) {
    return static_cast<Derived&>(*this).get_or_load(request);
  }

  LoadTicket start(const LoadRequest& request) {
    LoadTicket ticket = attempt(request).ticket;
    CHECK(ticket.is_loader);
    return ticket;
  }

  LoadTicket join(const LoadRequest& request) {
    LoadTicket ticket = attempt(request).ticket;
    CHECK(ticket.load && !ticket.is_loader);
    return ticket;
  }

  double run(const LoadTicket& ticket) {
    ++runs;
    loading().fill(*ticket.load, Item(kResult), 0);
    return ticket.load->outcome().number();
  }

  double finish(const Answer& answer) {
    return answer.ticket.is_loader ? run(answer.ticket) : answer.value.number();
  }

  double blocking(const LoadRequest& request, Instant deadline = kForever) {
    return finish(seek_blocking(loading(), request.thread, deadline, [&] { return attempt(request); }));
  }

  double async(const LoadRequest& request) {
    return finish(seek_async<LoopWaiter>(loading(), request.thread, [&] { return attempt(request); }));
  }
};

// Loads of key A.
struct Loads : Map, Callers<Loads> {
  using Map::Map;

  LoadAttempt get_or_load(const LoadRequest& request) { return cell.get_or_load(key_a(), request); }

  LoadTicket refresh(const LoadRequest& request, Time after = 0) {
    return cell.start_refresh(key_a(), after, request, [](const Item& /*current*/) { return true; }).ticket;
  }

  // A fetch that hits, as the binding makes it. True if it has started a refresh.
  bool hit(Store::ThreadSlot& slot, Time after) {
    return Store::Read(store, slot, key_a()).may_need_refresh(after) && refresh(fetch_by(2), after).load;
  }

  double stored() { return reader().get(key_a()); }
  bool has_no_load() { return Write(store, key_a()).loads().size() == 0; }
};

struct Once : Callers<Once> {
  OnceCell cell{Kind::kOnceCell};

  LoadAttempt get_or_load(const LoadRequest& request) { return cell.get_or_load(request.thread); }
};

}  // namespace

SCENARIO("one load runs for a blocking and an async caller", 3) {
  Loads map;
  concurrently([&] { CHECK(map.blocking(init_by(1)) == kResult); },
               [&] { CHECK(map.async(fetch_by(2)) == kResult); });
  CHECK(map.runs == 1 && map.has_no_load() && map.stored() == kResult);
}

SCENARIO("a waiter takes over when the loader's thread ends", 3) {
  for (const LoadRequest& request : {init_by(1), fetch_by(1)}) {
    Loads map;
    const LoadTicket ticket = map.start(request);
    concurrently([&] { end_thread(map.cell, ticket); }, [&] { CHECK(map.async(fetch_by(2)) == kResult); });
    CHECK(map.runs == 1 && map.has_no_load());
  }
}

SCENARIO("only one of two waiters takes over", 1) {
  Loads map;
  const LoadTicket ticket = map.start(fetch_by(1));
  concurrently([&] { end_thread(map.cell, ticket); }, [&] { CHECK(map.blocking(init_by(2)) == kResult); },
               [&] { CHECK(map.async(fetch_by(3)) == kResult); });
  CHECK(map.runs == 1 && map.has_no_load());
}

SCENARIO("a failed initialiser wakes a caller that is about to park", 4) {
  Loads map;
  const LoadTicket ticket = map.start(init_by(1));
  concurrently([&] { map.cell.fail(*ticket.load, Item(1.0)); },
               [&] { CHECK(map.async(init_by(2)) == kResult); });
  CHECK(map.runs == 1 && map.has_no_load());
}

SCENARIO("a waiter gets a result that is not stored, and a fetch's error", 4) {
  for (const bool fails : {false, true}) {
    Loads map;
    const LoadTicket loader = map.start(fails ? fetch_by(1) : init_by(1));
    const LoadTicket waiter = map.join(init_by(2));
    concurrently(
        [&] {
          fails ? map.cell.fail(*loader.load, encoded(5)) : map.cell.fill(*loader.load, encoded(5), -1);
        },
        [&] {
          const LoadState state = map.cell.block_until(waiter, 2, kForever);
          CHECK(state == (fails ? LoadState::kFailed : LoadState::kLoaded));
          CHECK(waiter.load->outcome().value()->bytes()[0] == std::byte{5});
        });
    CHECK(map.has_no_load() && map.store.size() == 0);
  }
}

SCENARIO("a write wakes those who wait for an initialiser that still runs", 3) {
  Loads map;
  const LoadTicket ticket = map.start(init_by(1));
  concurrently([&] { map.set(key_a(), 2); }, [&] { CHECK(map.blocking(init_by(2)) == 2); });
  CHECK(map.run(ticket) == kResult && map.runs == 1 && map.stored() == 2);
}

SCENARIO("a removal, a clear or a deletion by prefix wins over the load that it races", 2) {
  for (const LoadRequest& request : {init_by(1), fetch_by(1)}) {
    for (const int way : {0, 1, 2}) {
      Loads map;
      Store::ThreadSlot& slot = map.store.slot(0);
      const LoadTicket ticket = map.start(request);
      concurrently([&] { map.run(ticket); },
                   [&] {
                     if (way == 0) map.remove(key_a());
                     if (way == 1) map.store.clear();
                     if (way == 2) remove_prefix(map.store, slot, key_a());
                   });
      CHECK(map.store.size() == 0 && map.has_no_load());
    }
  }
}

SCENARIO("an initialiser that follows an invalidated one waits for it, and is stored", 3) {
  Loads map;
  const LoadTicket ticket = map.start(init_by(1));
  map.remove(key_a());
  concurrently([&] { map.run(ticket); }, [&] { map.blocking(init_by(2)); });
  CHECK(map.runs == 2 && map.stored() == kResult);
}

SCENARIO("a fetch that follows a removal neither waits for the old load nor is overwritten by it", 3) {
  Loads map;
  const LoadTicket old = map.start(fetch_by(1));
  const LoadTicket early = map.join(fetch_by(2));
  map.remove(key_a());
  CHECK(!map.cell.admits_waiters(early));
  concurrently([&] { map.cell.fill(*old.load, Item(1.0), 0); },
               [&] { CHECK(map.run(map.start(fetch_by(3))) == kResult); });
  CHECK(map.cell.poll(early) == LoadState::kLoaded && early.load->outcome().number() == 1);
  CHECK(map.stored() == kResult && map.has_no_load());
}

SCENARIO("waiters are answered at the deadline though the loader never runs again", 2) {
  Loads map;
  const LoadTicket loader = map.start(timed_fetch_by(1));
  const LoadTicket waiter = map.join(fetch_by(2));
  concurrently([&] { CHECK(map.cell.block_until(waiter, 2, kForever) == LoadState::kTimedOut); },
               [&] {
                 explorer::advance_clock(kLoadTimeout);
                 CHECK(map.async(fetch_by(3)) == kResult);
               });
  map.cell.fill(*loader.load, Item(1.0), 0);
  CHECK(map.stored() == kResult && map.has_no_load() && map.store.stats().load_failures == 1);
}

SCENARIO("a result that races its deadline is stored only if its waiters get it", 3) {
  Loads map;
  const LoadTicket loader = map.start(timed_fetch_by(1));
  const LoadTicket waiter = map.join(fetch_by(2));
  concurrently([&] { map.run(loader); }, [&] { map.cell.time_out(*waiter.load); });
  CHECK(map.stored() == (map.cell.poll(waiter) == LoadState::kLoaded ? kResult : kAbsent) &&
        map.has_no_load());
}

SCENARIO("one of two callers refreshes, and a reader always finds a value", 2) {
  Loads map;
  map.set(key_a(), 1, 100);
  map.store.advance_clock(10);
  const auto reader = map.reader();
  const auto refresh = [&](ThreadId thread) {
    if (const LoadTicket ticket = map.refresh(fetch_by(thread), 10); ticket.load) map.run(ticket);
  };
  concurrently([&] { refresh(1); }, [&] { refresh(2); }, [&] { CHECK(reader.get(key_a()) != kAbsent); });
  CHECK(map.runs == 1 && map.stored() == kResult && map.has_no_load());
}

SCENARIO("a hit takes no latch while a refresh runs or backs off", 2) {
  for (const bool has_failed : {false, true}) {
    Loads map;
    Store::ThreadSlot& slot = map.store.slot(0);
    map.set(key_a(), 1, 100);
    map.store.advance_clock(10);
    const LoadTicket ticket = map.refresh(fetch_by(1), 10);
    if (has_failed) map.cell.fail(*ticket.load, {});
    concurrently([&] { explorer::may_stop(), map.set(key_b(), 2); }, [&] { CHECK(!map.hit(slot, 10)); });
    map.store.advance_clock(10);
    CHECK(map.hit(slot, 10) == has_failed);
  }
}

SCENARIO("a hit reads the record of a refresh while that refresh ends", 2) {
  for (const int way : {0, 1, 2}) {
    Loads map;
    Store::ThreadSlot& slot = map.store.slot(0);
    map.set(key_a(), 1, 100);
    map.store.advance_clock(10);
    const LoadTicket ticket = map.refresh(fetch_by(1), 10);
    concurrently(
        [&] {
          if (way == 0) map.run(ticket);
          if (way == 1) map.cell.fail(*ticket.load, {});
          if (way == 2) map.store.clear();
        },
        [&] {
          const Store::Read read(map.store, slot, key_a());
          CHECK(read.entry() == nullptr || !read.may_need_refresh(10) || way != 1);
        });
  }
}

SCENARIO("a number that changes in place is not overwritten by the refresh that it races", 3) {
  Loads map;
  map.set(key_a(), 1);
  const LoadTicket ticket = map.refresh(fetch_by(1));
  double sum = 0;
  concurrently([&] { map.run(ticket); }, [&] { sum = map.add(key_a()); });
  CHECK(map.stored() == sum && map.has_no_load());
}

SCENARIO("a failed refresh leaves nothing once its entry has been evicted", 3) {
  Loads map({.entries = 1});
  map.set(key_a(), 1);
  const LoadTicket ticket = map.refresh(fetch_by(1));
  concurrently([&] { map.cell.fail(*ticket.load, {}); }, [&] { map.set(key_b(), 2); });
  CHECK(map.stored() == kAbsent && map.has_no_load());
}

SCENARIO("a caller that times out or is cancelled leaves nothing of a load", 2) {
  Loads map;
  const LoadTicket ticket = map.start(init_by(1));
  LoopWaiter leaving(3);
  CHECK(map.cell.poll_or_park(map.join(init_by(3)), leaving) == LoadState::kRunning);
  concurrently([&] { map.cell.release(ticket), map.cell.cancel(leaving); },
               [&] { map.blocking(init_by(2), after(kMillisecond)); });
  CHECK(map.has_no_load());
}

SCENARIO("once: one initialiser runs for blocking and async callers", 3) {
  Once once;
  concurrently([&] { CHECK(once.blocking(init_by(1)) == kResult); },
               [&] { CHECK(once.blocking(init_by(2)) == kResult); },
               [&] { CHECK(once.async(init_by(3)) == kResult); });
  CHECK(once.runs == 1);
}

SCENARIO("once: the next caller initialises when the initialiser's thread ends", 3) {
  Once once;
  const LoadTicket ticket = once.start(init_by(1));
  concurrently([&] { end_thread(once.cell, ticket); }, [&] { CHECK(once.blocking(init_by(2)) == kResult); },
               [&] { CHECK(once.async(init_by(3)) == kResult); });
  CHECK(once.runs == 1);
}

SCENARIO("once: an observer waits through a failed initialiser", 3) {
  Once once;
  const LoadTicket ticket = once.start(init_by(1));
  concurrently([&] { once.cell.release(ticket); }, [&] { CHECK(once.blocking(init_by(2)) == kResult); },
               [&] { CHECK(once.cell.observe_until(3, kForever)); });
}

SCENARIO("once: one of two sets wins, and wakes a caller while an initialiser still runs", 4) {
  Once once;
  const LoadTicket ticket = once.start(init_by(4));
  bool first = false;
  bool second = false;
  concurrently([&] { first = once.cell.set(Value::number(1)); },
               [&] { second = once.cell.set(Value::number(1)); },
               [&] { CHECK(once.blocking(init_by(3)) == 1); });
  CHECK(first != second && once.runs == 0 && once.run(ticket) == 1);
}

SCENARIO("once: a caller that times out leaves the initialising to another", 3) {
  Once once;
  const LoadTicket ticket = once.start(init_by(1));
  concurrently([&] { once.cell.release(ticket); }, [&] { once.blocking(init_by(2), after(kMillisecond)); },
               [&] { CHECK(once.blocking(init_by(3)) == kResult); });
  CHECK(once.runs == 1);
}
