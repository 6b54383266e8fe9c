-- Reads and writes the holders. The lock key decides who holds and how often;
-- the records beside it only add to that.

local layout = redis.call('TYPE', lockKey).ok
local holders, byOwner, byHold = {}, {}, {}
local changed, departed = {}, {}

local function addHolder(holder)
  holders[#holders + 1] = holder
  byOwner[holder.owner] = holder
  for _, hold in ipairs(holder.holds) do
    byHold[hold.id] = holder
  end
end

local function removeFrom(list, item)
  for i = #list, 1, -1 do
    if list[i] == item then
      return table.remove(list, i)
    end
  end
end

local function removeHolder(holder)
  removeFrom(holders, holder)
  byOwner[holder.owner], changed[holder] = nil, nil
  for _, hold in ipairs(holder.holds) do
    byHold[hold.id] = nil
  end
  departed[#departed + 1] = holder.owner
end

local function findHold(id)
  local holder = byHold[id]
  for _, hold in ipairs(holder and holder.holds or {}) do
    if hold.id == id then
      return holder, hold
    end
  end
end

local function isVote(holder)
  return holder.count == 1 and holder.holds[1] and holder.holds[1].tentative
end

-- With its last hold a holder leaves, or rests until its minimum hold ends.
local function dropHold(holder, hold, jobRan)
  if hold then
    removeFrom(holder.holds, hold)
    byHold[hold.id] = nil
    if jobRan and hold.keep and not hold.revoked_by then
      holder.keep = math.max(holder.keep or 0, hold.keep)
    end
  end
  holder.count = holder.count - 1
  changed[holder] = true
  if holder.count > 0 then
    return
  elseif (holder.keep or 0) > now then
    holder.count, holder.resting, holder.expires = 1, true, holder.keep
  else
    removeHolder(holder)
  end
end

local function dropLapsed(holder)
  if holder.mode ~= 'exclusive' and holder.expires <= now then
    return removeHolder(holder)
  end
  for i = #holder.holds, 1, -1 do
    local hold = holder.holds[i]
    if hold['until'] and hold['until'] <= now and byOwner[holder.owner] then
      dropHold(holder, hold, true)
    end
  end
end

-- Returns owners and counts in turn, or nil if the key is not a lock.
local function readCounts()
  if layout == 'none' then
    return {}
  elseif layout == 'string' then
    -- One byte past the longest owner, so that a huge value is never copied.
    return {redis.call('GETRANGE', lockKey, 0, 1024), '1'}
  elseif layout == 'hash' then
    local counts = redis.call('HGETALL', lockKey)
    for i = 2, #counts, 2 do
      if #counts[i] > 9 or not counts[i]:find('^[1-9]%d*$') then
        return nil
      end
    end
    return counts
  end
end

-- Returns false if the key is not a lock. Lapsed holds go in memory only.
local function loadHolders()
  local counts = readCounts()
  if not counts then
    return false
  end
  local stored, records = redis.call('HGETALL', holdersKey), {}
  for i = 1, #stored, 2 do
    records[stored[i]] = stored[i + 1]
  end
  local left = counts[1] and redis.call('PTTL', lockKey)
  for i = 1, #counts, 2 do
    local owner = counts[i]
    local holder = decodeRecord(records[owner]) or {mode = 'exclusive'}
    records[owner] = nil
    holder.owner, holder.layout, holder.holds = owner, layout, holder.holds or {}
    holder.count = layout == 'string' and holder.count or tonumber(counts[i + 1])
    if holder.mode == 'exclusive' then
      holder.expires = left < 0 and 0 or now + left
    end
    addHolder(holder)
    dropLapsed(holder)
  end
  for owner in pairs(records) do
    departed[#departed + 1] = owner
  end
  return true
end

local function writeHolder(holder)
  if layout == 'none' and holder.layout == 'string' then
    redis.call('SET', lockKey, holder.owner, 'NX', 'PX', holder.expires - now)
  elseif holder.layout == 'hash' then
    redis.call('HSET', lockKey, holder.owner, holder.count)
  end
  layout = holder.layout
  if holder.v then
    redis.call('HSET', holdersKey, holder.owner, encodeHolder(holder))
  end
end

local function saveHolders()
  if not departed[1] and not next(changed) then
    return
  elseif not holders[1] then
    redis.call('DEL', lockKey, holdersKey)
    layout, departed = 'none', {}
    return
  end
  for _, owner in ipairs(departed) do
    redis.call('HDEL', holdersKey, owner)
    if layout == 'hash' then
      redis.call('HDEL', lockKey, owner)
    end
  end
  local last = 0
  for _, holder in ipairs(holders) do
    if changed[holder] then
      writeHolder(holder)
    end
    last = math.max(last, holder.expires)
  end
  if last > 0 then
    redis.call('PEXPIREAT', lockKey, last)
    redis.call('PEXPIREAT', holdersKey, last)
  end
  changed, departed = {}, {}
end

-- The token of a nested acquire is the ID of its hold under the enclosing owner.
local function findOwner(token)
  local holder = byOwner[token]
  if holder then
    return not holder.resting and holder
  end
  return findHold(token)
end

local function extend(holder, hold, ttl)
  holder.expires = math.max(holder.expires, now + ttl)
  if hold and (hold.kind == 'job' or hold.tentative) then
    hold['until'] = math.max(hold['until'] or 0, now + ttl)
  end
  changed[holder] = true
end
