// The page codec and the page store, against plain maps.
#include <map>

#include "base/ids.h"
#include "base/random.h"
#include "calls/encoding.h"
#include "graph/layout/object_rows.h"
#include "graph/layout/page.h"
#include "graph/layout/page_store.h"
#include "graph/layout/timeline_cursor.h"
#include "support/map_store.h"
#include "support/testing.h"

namespace kith::test {
namespace {

using RowMap = std::map<std::string, std::string>;

// Few letters, so that keys share prefixes and are drawn again.
std::string AnyRowKey(Random& random) {
  std::string key(1, "abloqw"[random.Below(6)]);
  for (uint64_t left = random.Below(5); left > 0; --left) key.push_back("\0k\xFF"[random.Below(3)]);
  return random.Chance(0.05) ? key.append(150, 'k') : key;
}

std::string AnyValue(Random& random) {
  const size_t most = random.Chance(0.03) ? 3 * kUsualPageBytes : 300;
  return std::string(random.Below(most), static_cast<char>(random.Next()));
}

TEST(Page, CutPagesKeepEveryRowWithinItsRangeAndAreSmallOrHoldOneRow) {
  Random random(Seed());
  for (int round = 0; round < 200; ++round) {
    RowMap rows;
    for (uint64_t left = random.Below(200); left > 0; --left)
      rows[AnyRowKey(random)] = AnyValue(random);
    PageWriter writer;
    for (const auto& [key, value] : rows) writer.Add(key, value);

    RowMap found;
    std::string start;
    for (const std::string& page : CutPage(writer.Finish("z"))) {
      PageReader row(page);
      const size_t before = found.size();
      while (row.Next()) {
        ASSERT_TRUE(row.key() >= start && row.key() < row.end());
        found.emplace(row.key(), row.value());
      }
      ASSERT_FALSE(row.is_malformed());
      ASSERT_TRUE(page.size() < 2 * kUsualPageBytes || found.size() == before + 1);
      start = row.end();
    }
    ASSERT_TRUE(found == rows) << "round " << round;
  }
}

class PageStoreTest : public ::testing::Test {
 protected:
  void Put(const std::string& key, RowValue value) {
    std::string batch;
    AppendRow(batch, key, value);
    pages_.Apply(slot_, batch);
    value ? void(model_[key] = *value) : void(model_.erase(key));
  }

  void Fold() {
    pages_.StageFold(slot_);
    store_.Commit();
    pages_.FinishFold(slot_);
  }

  void ExpectReadsMatch(Random& random) {
    const auto caching = static_cast<Caching>(random.Below(3));
    const std::string from = AnyRowKey(random);
    const std::string to = std::max(from, AnyRowKey(random));
    const auto row = model_.find(from);
    ASSERT_EQ(pages_.Get(slot_, from, caching),
              row == model_.end() ? std::nullopt : std::optional(row->second));
    std::vector<std::pair<std::string, std::string>> scanned;
    pages_.Scan(slot_, from, to, caching, [&](std::string_view key, std::string_view value) {
      scanned.emplace_back(key, value);
      return true;
    });
    ASSERT_TRUE(scanned == decltype(scanned)(model_.lower_bound(from), model_.lower_bound(to)));
    if (SectionOf(from) != SectionOf(to)) return;
    pages_.ScanBack(slot_, from, to, caching, [&](std::string_view key, std::string_view value) {
      const bool is_next =
          !scanned.empty() && scanned.back().first == key && scanned.back().second == value;
      EXPECT_TRUE(is_next);
      if (is_next) scanned.pop_back();
      return is_next;
    });
    ASSERT_EQ(scanned.size(), 0);
  }

  std::optional<std::string> Get(const std::string& key) {
    return pages_.Get(slot_, key, Caching::kFill);
  }

  // Stores the object, folds, and returns how many bytes that wrote.
  size_t Store(const v1::Object& object, bool is_new) {
    const auto get = [&](const std::string& key) { return Get(key); };
    const auto set = [&](const std::string& key, const std::optional<std::string>& value) {
      Put(key, value);
    };
    is_new ? AddObjectRows(object, 1, set) : ReplaceObjectRows(object, 1, get, set);
    const size_t before = store_.bytes_written();
    Fold();
    EXPECT_TRUE(ReadObject(object.id().user(), object.id().item(), get) == Encode(object));
    return store_.bytes_written() - before;
  }

  MapStore::Rows stored_;
  MapStore store_{stored_};
  SlotPages slot_{.slot = 7};
  PageStore pages_{store_, 40 * kKiB};
  RowMap model_;
};

TEST_F(PageStoreTest, ReadsLikeAMapThroughFoldsAndEvictionsAndAFailedCommit) {
  Random random(Seed());
  for (int step = 0; step < 6000; ++step) {
    const bool is_growing = step / 1000 % 2 == 0;
    const std::string value = AnyValue(random);
    Put(AnyRowKey(random), random.Chance(is_growing ? 0.9 : 0.05) ? RowValue(value) : RowValue());
    if (random.Chance(0.1)) Fold();
    if (random.Chance(0.2)) pages_.Trim();
    ASSERT_NO_FATAL_FAILURE(ExpectReadsMatch(random)) << "at step " << step;
  }
  for (int step = 0; step < 100; ++step) Put(AnyRowKey(random), AnyValue(random));
  pages_.StageFold(slot_);
  store_.FailCommit();
  for (int step = 0; step < 200; ++step) ASSERT_NO_FATAL_FAILURE(ExpectReadsMatch(random));
  pages_.StageErase(slot_);
  EXPECT_EQ(pages_.cache().bytes() + pages_.unfolded_bytes(), 0);
}

TEST_F(PageStoreTest, ErrandsAreNeverOverlookedAndSeldomSuspected) {
  Random random(Seed());
  int errands = 0;
  int ruled_out = 0;
  for (int step = 0; step < 4000; ++step) {
    const uint64_t number = random.Below(2);
    const bool is_growing = step / 500 % 2 == 1;
    const std::string request = keys::Request(std::to_string(random.Below(30)));
    Put(request,
        random.Chance(is_growing ? 0.9 : 0.1) ? RowValue(std::string(300, 'x')) : RowValue());
    Put(random.Chance(0.5) ? keys::Outbox(number) : keys::Purge(number),
        random.Chance(0.2) ? RowValue("errand") : RowValue());
    if (random.Chance(0.5)) Fold();
    const bool has_errands = model_.lower_bound(keys::Kind(keys::kOutboxRow)) != model_.end();
    ASSERT_TRUE(!has_errands || slot_.MayHaveErrands()) << "at step " << step;
    errands += has_errands ? 1 : 0;
    ruled_out += !model_.empty() && !slot_.MayHaveErrands() ? 1 : 0;
  }
  EXPECT_GT(errands, 100);
  EXPECT_GT(ruled_out, 50);
}

TEST_F(PageStoreTest, FirstRowsAreStagedAsTheFoldWouldStageThem) {
  Random random(Seed());
  for (int round = 0; round < 100; ++round) {
    RowMap rows{{keys::InTimeline({1, round, 1}), std::string(1, '\0')}};
    for (uint64_t left = random.Below(200); left > 0; --left)
      rows[AnyRowKey(random)] = AnyValue(random);
    std::string batch;
    for (const auto& [key, value] : rows) AppendRow(batch, key, value);

    SlotPages folded{.slot = slot_.slot};
    MapStore::Rows folded_rows;
    MapStore folded_store(folded_rows);
    PageStore folded_pages(folded_store, kMiB);
    folded_pages.Apply(folded, batch);
    folded_pages.StageFold(folded);
    folded_store.Commit();
    folded_pages.FinishFold(folded);

    ASSERT_TRUE(pages_.StageFirstRows(slot_, batch));
    store_.Commit();
    ASSERT_TRUE(stored_ == folded_rows) << "round " << round;
    ASSERT_EQ(slot_.sections, folded.sections);
    ASSERT_EQ(slot_.newest_time, folded.newest_time);
    model_ = rows;
    for (int read = 0; read < 10; ++read) ASSERT_NO_FATAL_FAILURE(ExpectReadsMatch(random));

    pages_.StageErase(slot_);
    store_.Commit();
    stored_.clear();
    slot_.slot = folded.slot;
  }
}

TEST_F(PageStoreTest, FirstRowsThatEraseOrAreOutOfOrderAreNotStaged) {
  for (const auto& [key, value] :
       {std::pair("a1", RowValue("earlier")), {"a2", RowValue("again")}, {"a3", RowValue()}}) {
    std::string batch;
    AppendRow(batch, "a2", "first");
    AppendRow(batch, key, value);
    EXPECT_FALSE(pages_.StageFirstRows(slot_, batch)) << key;
    EXPECT_TRUE(slot_.empty());
    EXPECT_EQ(store_.bytes_written(), 0);
  }
}

TEST_F(PageStoreTest, ObjectsOfEverySizeComeBackAsTheyWereWritten) {
  Random random(Seed());
  for (const uint64_t item : {kProfileItem, uint64_t{1}, UINT64_MAX}) {
    v1::Object object;
    object.mutable_id()->set_user(std::string(1 + random.Below(kMaxUserIdBytes), 'u'));
    object.mutable_id()->set_item(item);
    object.set_type(std::string(1 + random.Below(kMaxNameBytes), 't'));
    object.set_time(item == 1 ? 0 : -static_cast<int64_t>(random.Below(1000)));
    for (uint64_t version = 1; version < 200; ++version) {
      object.set_version(version);
      const std::string name = std::to_string(random.Below(5));
      random.Chance(0.4) ? void(object.mutable_fields()->erase(name))
                         : void((*object.mutable_fields())[name].assign(random.Below(900), 'v'));
      if (random.Chance(0.1))
        random.Chance(0.5) ? object.add_audience(name) : object.clear_audience();
      Store(object, version == 1);
    }
  }
}

TEST_F(PageStoreTest, ALargeObjectIsNotRewrittenForASmallChangeOrForItsNeighbours) {
  v1::Object object;
  object.mutable_id()->set_user("ann");
  object.set_type("post");
  (*object.mutable_fields())["text"].assign(100'000, 'x');
  for (uint64_t item = 1; item <= 3; ++item) {
    object.mutable_id()->set_item(item);
    EXPECT_LT(Store(object, /*is_new=*/true), 101'000);
  }
  (*object.mutable_fields())["likes"] = "1";
  EXPECT_LT(Store(object, /*is_new=*/false), 200);
}

TEST_F(PageStoreTest, ATimelineIsWalkedInOrderFromAnyStartWhateverItsHeadHolds) {
  Random random(Seed());
  for (int round = 0; round < 300; ++round) {
    const keys::TimelineEntry changed{1, static_cast<int64_t>(random.Below(40)), random.Below(4)};
    const std::string tail(1 + random.Below(400), '\0');
    Put(keys::InTimeline(changed), random.Chance(0.8) ? RowValue(tail) : RowValue());
    if (random.Chance(0.3)) Fold();
    for (int walk = 0; walk < 4; ++walk) {
      const keys::TimelineEntry start{
          1, random.Chance(0.7) ? INT64_MAX : static_cast<int64_t>(random.Below(40)), UINT64_MAX};
      auto expected = model_.lower_bound(keys::InTimeline(start));
      TimelineCursor cursor(slot_, 1);
      for (uint64_t left = random.Below(random.Chance(0.7) ? 4 : 200); left > 0;) {
        if (cursor.Next()) {
          if (cursor.time() > start.time) continue;
          cursor.MarkWanted();
          ASSERT_NE(expected, model_.end());
          ASSERT_EQ(keys::InTimeline({1, cursor.time(), cursor.item()}), expected->first);
          ASSERT_EQ(cursor.tail().fields(), (expected++)->second.substr(1));
          --left;
        } else if (cursor.is_at_end()) {
          ASSERT_EQ(expected, model_.end());
          break;
        } else if (!cursor.Open(pages_)) {
          cursor.ReadMore(pages_, start, 1 + random.Below(10));
        }
      }
      cursor.Close(pages_);
    }
  }
}

}  // namespace
}  // namespace kith::test
