-- What release and revoke share.

-- A receipt is an ID that was released, or an ID and '!' that is barred.
local function writeReceipt(name, life)
  redis.call('ZREMRANGEBYSCORE', receiptsKey, '-inf', now)
  redis.call('ZADD', receiptsKey, now + life, name)
  keepFor(receiptsKey, life)
end

local function saveAndWake()
  saveHolders()
  wakeNext()
  if not holders[1] then
    local name = lockKey:find('{', 1, true) and lockKey or '{' .. lockKey .. '}'
    redis.pcall('PUBLISH', 'redisson_lock__channel:' .. name, '0')
    -- On a Cluster, newer Redissons listen to shard channels only.
    if ARGV[2] == 'cluster' then
      redis.pcall('SPUBLISH', 'redisson_lock__channel:' .. name, '0')
    end
  end
end
