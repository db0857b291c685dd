import { MemoryStore } from '../../src/store/memory.js';
import { testStore } from './store-contract.js';

testStore(async () => Array(2).fill(new MemoryStore()));
